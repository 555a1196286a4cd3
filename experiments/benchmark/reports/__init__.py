"""From a benchmark's runs to its statistics, tables and figures."""
