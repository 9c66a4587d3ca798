import fc from 'fast-check';

// No test can reach a public authority: a relay that names none gets a closed port. `launch` passes this on.
process.env.PK_ACME_DIRECTORY = 'https://127.0.0.1:1/directory';

// Seeded, so that a run is repeatable. For a longer search, set PROPERTY_SEED, and PROPERTY_SECONDS for each property.
const seconds = Number(process.env.PROPERTY_SECONDS ?? 0);

fc.configureGlobal({
  seed: Number(process.env.PROPERTY_SEED ?? 8075),
  ...(seconds > 0 ? { numRuns: 1e9, interruptAfterTimeLimit: seconds * 1000 } : { numRuns: 150 }),
});
