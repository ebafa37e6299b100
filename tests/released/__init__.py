"""What 8de9663 and 4048388 released, pinned. These tests are never edited to make a change pass."""
