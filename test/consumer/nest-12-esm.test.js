import { describeNewProject } from './nest-12.js';

describeNewProject('esm', /Test Files +11 passed/);
