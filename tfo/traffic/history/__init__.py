"""Historical travel times: what is learned, how it is fitted and how it is stored."""
