"""Private: subbands, tables, displays and images, with their readers and writers."""
