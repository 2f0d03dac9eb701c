"""From files to a `Panel` of losses, weights and institution attributes."""

from vinestress.data.panel import Panel

__all__ = ["Panel"]
