"""Reports: one HTML file for people, and ``summary.json`` and ``junit.xml`` for machines."""
