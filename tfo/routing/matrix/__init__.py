"""Many-to-many searches for travel-time matrices."""
