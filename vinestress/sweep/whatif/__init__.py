"""What-ifs: scenarios as users write them, their answers, and sweeps of many."""
