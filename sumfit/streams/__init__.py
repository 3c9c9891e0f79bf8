"""The processes that keep a stream going: one that follows its own source, and the launcher of a secure one."""
