"""Results as HTML, SVG and CSV."""
