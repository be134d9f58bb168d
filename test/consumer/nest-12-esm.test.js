import { describeNewProject } from './nest-12.js';

describeNewProject('esm', /Test Files +10 passed/);
