"""The table-driven kernel for large networks. `reactdsl.codegen.rejection_layout` describes its tables."""
