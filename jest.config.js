import { availableParallelism } from 'node:os';

export default {
  roots: ['<rootDir>/libs', '<rootDir>/apps', '<rootDir>/test'],
  testRegex: '\\.spec\\.ts$',
  modulePathIgnorePatterns: ['<rootDir>/test/consumer/'],
  extensionsToTreatAsEsm: ['.ts'],
  testTimeout: 60_000,
  // Jest would use one worker on two cores, though the specs spend much of their time waiting.
  maxWorkers: Math.min(availableParallelism(), 4),
  // A worker that has loaded every suite's modules needs more than the default 500 ms to exit.
  workerGracefulExitTimeout: 5000,
  globalSetup: '<rootDir>/test/support/global-setup.js',
  globalTeardown: '<rootDir>/test/support/global-teardown.js',
  moduleNameMapper: {
    '^(\\.{1,2}/.*)\\.js$': '$1',
    '^nestjs-mediator$': '<rootDir>/libs/core/src/index.ts',
    '^nestjs-mediator/jest$': '<rootDir>/libs/testing/src/jest.ts',
    '^nestjs-mediator/(.*)$': '<rootDir>/libs/$1/src/index.ts',
  },
  transform: {
    '\\.ts$': [
      '@swc/jest',
      {
        jsc: {
          target: 'es2023',
          parser: { syntax: 'typescript', decorators: true },
          transform: { legacyDecorator: true, decoratorMetadata: true },
        },
      },
    ],
  },
};
