import { describeNewProject } from './nest-12.js';

describeNewProject('cjs', /Test Suites: 10 passed/);
