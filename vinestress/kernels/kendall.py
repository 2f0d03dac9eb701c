"""Kendall's tau-b of every pair of columns, in O(n log n) a pair."""

import numpy as np
from numba import njit

from vinestress.arrays import Floats, Ints


def kendall_matrix(values: Floats) -> Floats:
    """The (dim, dim) matrix of tau-b between the columns of (n, dim) `values`. A constant column has tau 0."""
    ranks = np.array([np.unique(column, return_inverse=True)[1] for column in values.T], dtype=np.int64)
    balance = _concordance(ranks, np.argsort(ranks, axis=1)).astype(float)
    # A column's balance with itself counts its untied pairs.
    untied = np.maximum(np.diag(balance), 1.0)
    tau = balance / np.sqrt(np.outer(untied, untied))
    np.fill_diagonal(tau, 1.0)
    return tau


@njit(cache=True)
def _concordance(ranks: Ints, orders: Ints) -> Ints:
    """Concordant minus discordant pairs, counted in a Fenwick tree of the ranks seen so far."""
    dim, n = ranks.shape
    balance = np.zeros((dim, dim), np.int64)
    tree = np.zeros(n + 1, np.int64)
    equal = np.zeros(n + 1, np.int64)
    for a in range(dim):
        order = orders[a]
        for b in range(a + 1):
            for i in range(n + 1):
                tree[i] = equal[i] = 0
            total = seen = 0
            for i in range(n):
                # Rows tied in column a enter the tree together, so they never count against each other.
                while ranks[a, order[seen]] < ranks[a, order[i]]:
                    node = ranks[b, order[seen]] + 1
                    equal[node - 1] += 1
                    while node <= n:
                        tree[node] += 1
                        node += node & -node
                    seen += 1
                node = ranks[b, order[i]]
                total += equal[node] - seen
                while node > 0:
                    total += 2 * tree[node]
                    node -= node & -node
            balance[a, b] = balance[b, a] = total
    return balance
