//! Access Method Services: IDCAMS commands run against a region.
