"""Methods that find good prices quickly and prove nothing."""
