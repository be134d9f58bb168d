import assert from 'node:assert/strict';
import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { globSync, readFileSync } from 'node:fs';
import { delimiter, dirname, join, relative } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { stripVTControlCharacters } from 'node:util';
import { marked } from 'marked';
import { checkout, plainEnv } from './project.js';

/**
 * A page's sections, each with the steps that it asks of its reader:
 * - a `ts` block whose first line names a file is that file;
 * - a line of an `sh` block is a command, and the `#` lines below it are in its output;
 * - a `text` block is in the app's log;
 * - "In `SomeModule`, add `A` to `providers`" is an edit.
 */
export function sectionsOf(page) {
  const sections = [];
  for (const { type, depth, lang, text } of marked.lexer(
    readFileSync(join(checkout, page), 'utf8'),
  )) {
    if (type === 'heading' && depth <= 2) sections.push({ title: text, steps: [] });
    const steps = sections.at(-1).steps;
    if (type === 'paragraph' && /^In `\w+Module`, add /.test(text)) steps.push({ edit: text });
    if (type !== 'code') continue;
    if (lang === 'ts') steps.push({ file: /^\/\/ (\S+)\n/.exec(text)?.[1], text });
    else if (lang === 'text') steps.push({ logged: text });
    else {
      assert.equal(lang, 'sh', `${page} has a block that nobody follows:\n${text}`);
      for (const line of text.split('\n')) {
        if (line.startsWith('# ')) steps.at(-1).shows.push(line.slice(2));
        else steps.push({ command: line, shows: [] });
      }
    }
  }
  return sections.filter(({ steps }) => steps.length > 0);
}

/** In a page's output, `…` stands for any text and a space for any run of them. */
function patternOf(shown) {
  const source = shown.replace(/[$()*+.?[\\\]^{|}]/g, '\\$&').replaceAll('…', '.*');
  return new RegExp(`${/^(\{|\[[\]{])/.test(shown) ? '^' : ''}${source.replaceAll(' ', '\\s+')}`);
}

async function eventually(check) {
  for (const deadline = Date.now() + 30_000; ; await delay(100)) {
    try {
      return check();
    } catch (error) {
      if (Date.now() > deadline) throw error;
    }
  }
}

/** Follows a page's steps in a project. `adapt` puts this machine's paths and ports into them. */
export class Reader {
  #app;
  #stale = true;

  constructor(project, adapt, env) {
    this.project = project;
    this.adapt = adapt;
    const path = [dirname(process.execPath), plainEnv.PATH].join(delimiter);
    this.env = { ...plainEnv, PATH: path, CI: 'true', NO_COLOR: '1', ...env };
  }

  async follow(steps) {
    for (const { file, text, edit, logged, command, shows } of steps) {
      if (text) this.#write(file, this.adapt(text));
      else if (edit) this.#register(edit);
      else if (logged) await eventually(() => assert.match(this.#app.log(), patternOf(logged)));
      else if (/^npm (run )?start/.test(command)) await this.#start(command);
      else if (/^(export|unset) /.test(command)) this.#setVariable(command);
      else {
        const check = () => this.#expect(command, shows);
        // What a job writes shows up a moment later, and a plain GET is safe to repeat.
        await (/^curl (?!.* (-[dFX]|--json) )/.test(command) ? eventually(check) : check());
      }
    }
  }

  async stop() {
    const app = this.#app;
    this.#app = undefined;
    if (!app || app.hasEnded) return;
    // Ctrl-C signals the whole process group.
    process.kill(-app.pid, 'SIGINT');
    await app.closed;
  }

  run(command) {
    const { status, stdout, stderr } = spawnSync('sh', ['-c', this.adapt(command)], {
      cwd: this.project.root,
      env: this.env,
      encoding: 'utf8',
      timeout: 900_000,
    });
    assert.equal(status, 0, `${command} failed:\n${stdout}${stderr}`);
    return stripVTControlCharacters(stdout);
  }

  #expect(command, shows) {
    const output = this.run(command);
    for (const shown of shows) {
      assert.match(output, patternOf(shown), `${command}\nshould show ${shown}, not:\n${output}`);
    }
  }

  #write(file, text) {
    assert.ok(file, `This block does not name its file:\n${text}`);
    this.project.write(file, `${text}\n`);
    this.#stale = true;
  }

  #setVariable(command) {
    const [, verb, name] = /^(\w+) (\w+)/.exec(command);
    this.env[name] = verb === 'export' ? this.run(`${command}; printf %s "$${name}"`) : undefined;
  }

  #register(sentence) {
    const namesIn = (text) => [...text.matchAll(/`([A-Z]\w+)`/g)].map(([, name]) => name);
    const fileOf = (name) =>
      globSync('src/**/*.ts', { cwd: this.project.root }).find((file) =>
        this.project.read(file).includes(`export class ${name} `),
      );
    const [module] = namesIn(sentence);
    const file = fileOf(module);
    let text = this.project.read(file);
    for (const [, names, list] of sentence.split(', add ')[1].matchAll(/(.+?) to `(\w+)`/g)) {
      for (const name of namesIn(names)) {
        const path = relative(dirname(file), fileOf(name)).replace(/ts$/, 'js');
        text = `import { ${name} } from './${path}';\n${text}`;
        text = text.replace(`${list}: [`, `$&${name}, `);
      }
    }
    this.#write(file, text);
  }

  /** An app that already runs the present files is left running. */
  async #start(command) {
    if (this.#app?.command === command && !this.#stale) return;
    await this.stop();
    const options = { cwd: this.project.root, env: this.env, detached: true };
    const npm = spawn('sh', ['-c', this.adapt(command)], options);
    let log = '';
    const app = { command, pid: npm.pid, log: () => stripVTControlCharacters(log) };
    app.closed = once(npm, 'close').then(() => (app.hasEnded = true));
    this.#app = app;
    await new Promise((resolve, reject) => {
      for (const stream of [npm.stdout, npm.stderr]) {
        stream.on('data', (chunk) => (log += chunk).includes('Listening on') && resolve());
      }
      void app.closed.then(() => reject(new Error(`${command} ended early:\n${log}`)));
    });
    assert.doesNotMatch(log, /WARN|ERROR/);
    this.#stale = false;
  }
}
