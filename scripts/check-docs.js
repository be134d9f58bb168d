// Type-checks the `ts` blocks of the manual, one module a page, and checks its links, anchors
// and error codes.
// A comment that opens with `<!-- ts` on a line of its own is compiled too, but not shown.
// The tutorial and the recipes hold whole files, which the consumer suite compiles and runs.
import GithubSlugger from 'github-slugger';
import { marked } from 'marked';
import { existsSync, globSync, readFileSync } from 'node:fs';
import { dirname, join, relative, resolve } from 'node:path';
import ts from 'typescript';

const named = process.argv.slice(2);
const pages = named.length ? named : globSync(['*.md', 'docs/**/*.md', 'apps/*/*.md']).sort();
const read = (page) => readFileSync(page, 'utf8').replaceAll('\r\n', '\n');

function tokensOf(page) {
  const tokens = [];
  void marked.walkTokens(marked.lexer(read(page)), (token) => void tokens.push(token));
  return tokens;
}

function anchorsOf(page) {
  const slugger = new GithubSlugger();
  const plain = (token) => token.tokens?.map(plain).join('') ?? token.text;
  return tokensOf(page)
    .filter(({ type }) => type === 'heading')
    .map((heading) => slugger.slug(plain(heading)));
}

function brokenLinks(page) {
  return tokensOf(page)
    .filter(({ type, href }) => ['link', 'image'].includes(type) && !/^[a-z]+:/i.test(href))
    .flatMap(({ href }) => {
      const [path, anchor] = href.split('#').map(decodeURIComponent);
      const target = path ? join(dirname(page), path) : page;
      if (target.startsWith('..') || !existsSync(target)) return [`${page}: ${href} is missing`];
      if (!anchor || !target.endsWith('.md') || anchorsOf(target).includes(anchor)) return [];
      return [`${page}: ${href} matches no heading`];
    });
}

/** The page with all but its code blanked out, so that errors carry the page's line numbers. */
function codeOf(page) {
  let block;
  const lines = read(page)
    .split('\n')
    .map((line) => {
      const text = line.trim();
      if (block) {
        if (text === block.end) block = undefined;
        return block?.compiled ? line : '';
      }
      const [, fence, language] = /^(`{3,})(\w*)[^`]*$/.exec(text) ?? [];
      if (fence) block = { end: fence, compiled: ['ts', 'typescript'].includes(language) };
      if (text === '<!-- ts') block = { end: '-->', compiled: true };
      return '';
    });
  return `${lines.join('\n')}\nexport {};\n`;
}

function typeErrors() {
  const { config } = ts.readConfigFile('tsconfig.json', ts.sys.readFile);
  const { options } = ts.parseJsonConfigFileContent(config, ts.sys, process.cwd());
  options.types.push('jest');
  const compiled = pages.filter((page) => !/^docs\/(getting-started\.md|recipes\/)/.test(page));
  const modules = new Map(compiled.map((page) => [resolve(`${page}.ts`), codeOf(page)]));
  const host = ts.createCompilerHost(options);
  host.readFile = (file) => modules.get(resolve(file)) ?? ts.sys.readFile(file);
  const program = ts.createProgram([...modules.keys()], options, host);
  return [...modules.keys()]
    .map((file) => program.getSourceFile(file))
    .flatMap((file) => [
      ...program.getSyntacticDiagnostics(file),
      ...program.getSemanticDiagnostics(file),
    ])
    .map(({ file, start, messageText }) => {
      const page = relative('.', file.fileName).slice(0, -'.ts'.length);
      const { line } = file.getLineAndCharacterOfPosition(start);
      return `${page}:${line + 1}: ${ts.flattenDiagnosticMessageText(messageText, '\n')}`;
    });
}

function undocumentedCodes() {
  const manual = read('docs/errors.md');
  return globSync('libs/*/src/**/*.ts')
    .filter((file) => !file.endsWith('.spec.ts'))
    .flatMap((file) => [...read(file).matchAll(/(?:code(?::| =) |MediatorHttpError<)'([A-Z_]+)'/g)])
    .filter(([, code]) => !manual.includes(`| \`${code}\``))
    .map(([, code]) => `docs/errors.md: ${code} is missing`);
}

const problems = [...pages.flatMap(brokenLinks), ...typeErrors(), ...undocumentedCodes()];
for (const problem of problems) console.error(problem);
console.log(`Checked ${pages.length} pages: ${problems.length} problems.`);
process.exitCode = problems.length === 0 ? 0 : 1;
