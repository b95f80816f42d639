"""What users pass, checked and converted: numbers, tables, states, operators and seeds."""
