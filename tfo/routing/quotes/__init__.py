"""What a trip would take, without making it one: routes, tables and matched traces."""
