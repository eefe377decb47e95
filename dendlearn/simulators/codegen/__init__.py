"""Machine code for the equations of a membrane. The time loop calls it by address, and so never recompiles."""
