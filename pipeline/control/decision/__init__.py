"""One plan for all the draws of a fit, judged on draws that it has not seen."""
