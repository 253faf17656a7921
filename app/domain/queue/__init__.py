"""The work queue's terms, and how much due work a node may take."""
