/** Node's arguments for running TypeScript against the sources: `fork(file, { execArgv })`. */
export const execArgv: string[] = ['--import', new URL('./register.js', import.meta.url).href];
