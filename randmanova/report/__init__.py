"""Internal: from tables to text, HTML, LaTeX and plots."""
