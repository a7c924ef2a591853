"""The look of fabgym's figures, for those who draw their own. Importing it loads matplotlib."""

from fabgym.core.figures import COLOURS, label, new_figure, save_figure, style

__all__ = ["COLOURS", "label", "new_figure", "save_figure", "style"]
