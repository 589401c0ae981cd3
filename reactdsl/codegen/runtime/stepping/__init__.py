"""The drivers that take one run at a time. `reactdsl.codegen.stepping_layout` describes their memory."""
