"""Arguments, types, shapes and errors, and how jsig traces, loops and batches."""
