import fc from 'fast-check';

fc.configureGlobal({ seed: 16, numRuns: 200 });
