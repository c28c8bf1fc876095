"""Five papers: what they print, beside what their equations give."""
