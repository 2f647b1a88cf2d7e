"""What we know of i-PI's own objects and files, apart from our time step. Private."""
