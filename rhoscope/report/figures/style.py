"""The colours of all figures, chosen to be told apart by colour-blind readers."""

BLUE, RED, GREY = "#0072b2", "#d55e00", "#777777"
COLOURS = (BLUE, RED, "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
