"""Matrix product states and operators (MPS, MPO), for circuits too wide for a dense matrix."""
