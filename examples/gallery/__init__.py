"""Chains with known answers, made to break the default settings. See docs/gallery.md."""
