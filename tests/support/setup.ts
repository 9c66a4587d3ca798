import fc from 'fast-check';

// Seeded, so that a run is repeatable. For a longer search, set PROPERTY_SEED and PROPERTY_RUNS.
fc.configureGlobal({
  seed: Number(process.env.PROPERTY_SEED ?? 8075),
  numRuns: Number(process.env.PROPERTY_RUNS ?? 150),
});
