import { describeNewProject } from './nest-12.js';

describeNewProject('cjs', /Test Suites: 11 passed/);
