// The browser's side of packing.py and view.py: unpack arrays, and slice them for a choice of labels.

function bytesOf(id) {
  const text = atob(document.getElementById(id).textContent);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return bytes;
}

function inflate(bytes) {
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate")));
}

// Undo packing.encode. The codes come out with the date's row as their last axis.
async function decode(array, bytes) {
  const planes = new Uint8Array(await inflate(bytes).arrayBuffer());
  const size = planes.length / array.planes;
  const rows = array.rows ? array.rows.at(-1) + 1 : 1;
  const codes = new (array.largest < 2 ** 30 ? Int32Array : Float64Array)(size);
  codes.set(planes.subarray(planes.length - size));
  for (let start = planes.length - 2 * size; size && start >= 0; start -= size) {
    for (let i = 0; i < size; i++) codes[i] = codes[i] * 256 + planes[start + i];
  }
  for (let start = 0; start < size; start += rows) {
    for (let i = start, code = 0; i < start + rows; i++) {
      const odd = planes[i] & 1;
      codes[i] = code += ((codes[i] + odd) / 2) * (1 - 2 * odd);
    }
  }
  array.codes = codes;
  array.strides = {};
  array.axes.reduceRight((stride, axis, i) => (array.strides[axis] = stride) * array.shape[i], rows);
}

async function unpack() {
  const manifest = await inflate(bytesOf("packed-manifest")).json();
  const numbers = bytesOf("packed-numbers");
  let start = 0;
  const arrays = manifest.packs.flatMap((pack) => pack.arrays);
  await Promise.all(arrays.map((array) => decode(array, numbers.subarray(start, (start += array.length)))));
  return manifest;
}

// Pick.resolve. `choice.date` counts among the dates that the pack keeps.
function resolve(pick, arrays, choice) {
  const array = arrays[pick.pick];
  const step = (axis, position) => (axis === "date" ? array.rows[position] : array.strides[axis] * position);
  const length = (axis) => (axis === "date" ? array.rows.length : array.shape[array.axes.indexOf(axis)]);
  const chosen = [...(array.rows ? ["date"] : []), ...array.axes].filter((axis) => !pick.along.includes(axis));
  const origin = chosen.reduce((sum, axis) => sum + step(axis, pick.at[axis] ?? choice[axis]), 0);
  const order = pick.order === null ? null
    : resolve({ pick: pick.order, along: arrays[pick.order].axes.slice(-1), at: {}, order: null }, arrays, choice);

  function read(offset, depth) {
    if (depth === pick.along.length) {
      if (array.codes[offset] === 0) return null;
      const count = array.codes[offset] + array.least;
      return array.labels ? array.labels[count] : count / 10 ** array.decimals;
    }
    const axis = pick.along[depth];
    const positions = depth === 0 && order ? order.filter((p) => p !== null) : [...Array(length(axis)).keys()];
    return positions.map((position) => read(offset + step(axis, position), depth + 1));
  }
  return read(origin, 0);
}

// view.substitute.
function fill(part, arrays, choice) {
  if (Array.isArray(part)) return part.map((item) => fill(item, arrays, choice));
  if (part === null || typeof part !== "object") return part;
  if (typeof part.pick === "number") return resolve(part, arrays, choice);
  return Object.fromEntries(Object.entries(part).map(([key, item]) => [key, fill(item, arrays, choice)]));
}

