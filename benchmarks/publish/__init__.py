"""From results and declarations to the tables and pages in docs/."""
