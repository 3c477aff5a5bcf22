"""The array's temperature and the other operating limits, by the data sheets' formulas."""
