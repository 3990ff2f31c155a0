import { availableParallelism } from 'node:os';

export default {
  test: {
    include: ['test/**/*.test.ts'],
    globalSetup: 'test/support/global-setup.ts',
    testTimeout: 60_000,
    hookTimeout: 60_000,
    // Tests mostly wait for the programs that they start, and mock no module.
    maxWorkers: availableParallelism() + 2,
    isolate: false,
  },
};
