"""The tuned constants of `curve_fit`. ``benchmarks/curve_fits.py stack`` shows their worth."""

# The values that one call of a NumPy model returns. Fewer spend the time in the interpreter. With
# more, the model's temporary arrays and the fits' own state leave the cache.
VALUES_PER_CALL = 16_000
# The bytes of data and results in one batch. Each batch ends with a few slow members, whose calls
# of the model are nearly empty.
BATCH_BYTES = 16 * 2**20
