"""What all results share: their JSON, table, page and notebook display, and their folder."""
