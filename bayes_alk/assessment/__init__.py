"""Porch's two-area catch-at-age model: from catches, compositions, indices and tags to abundance and mortality."""
