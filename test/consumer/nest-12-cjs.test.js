import { describeNewProject } from './nest-12.js';

describeNewProject('cjs', /Test Suites: 9 passed/);
