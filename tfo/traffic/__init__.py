"""How long roads take: by the map, by history, by a provider and by live reports. `travel_times` is its door."""
