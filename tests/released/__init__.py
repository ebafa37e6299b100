"""What commit 8de9663 released, pinned. These tests are never edited to make a change pass."""
