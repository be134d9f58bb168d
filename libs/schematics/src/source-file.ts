import type * as TypeScript from 'typescript';
import { loadTool } from './project.js';

type Compiler = typeof TypeScript;

export interface ModuleEntry {
  list: 'imports' | 'providers' | 'controllers';
  /** The name to import. */
  symbol: string;
  from: string;
  /** What goes in the list, when that is more than the symbol. */
  expression?: string;
}

function parse(text: string): [Compiler, TypeScript.SourceFile] {
  const ts = loadTool<Compiler>('typescript');
  return [ts, ts.createSourceFile('file.ts', text, ts.ScriptTarget.Latest, true)];
}

/** Every name that a file imports or declares at its top level, repeats included. */
export function topLevelNames(text: string): string[] {
  const [ts, source] = parse(text);
  const names = source.statements.flatMap((statement): (TypeScript.Node | undefined)[] => {
    if (ts.isVariableStatement(statement)) {
      return statement.declarationList.declarations.map(({ name }) => name);
    }
    if (ts.isClassDeclaration(statement)) return [statement.name];
    if (!ts.isImportDeclaration(statement)) return [];
    const { name, namedBindings: bound } = statement.importClause ?? {};
    if (!bound || ts.isNamespaceImport(bound)) return [name, bound?.name];
    return [name, ...bound.elements.map((element) => element.name)];
  });
  return names.flatMap((name) => (name ? [name.getText()] : []));
}

/** Adds an entry and its import to the file's `@Module({…})`, and leaves all other text as it is. */
export function addToModule(path: string, text: string, entry: ModuleEntry): string {
  const refuse = (cause: string): Error =>
    new Error(
      `Cannot add ${entry.symbol} to the ${entry.list} of ${path.slice(1)}: ${cause}. ` +
        'Make the entry by hand; a generator then needs --skip-import.',
    );
  if (topLevelNames(text).includes(entry.symbol)) throw refuse('that name is already in use there');

  const [ts, source] = parse(text);
  const metadata = moduleMetadata(ts, source);
  if (!metadata) throw refuse('it has no @Module({…}) with an object literal');
  const item = entry.expression ?? entry.symbol;
  const { properties } = metadata;
  const at = properties.findIndex((p) => p.name?.getText().replace(/['"]/g, '') === entry.list);
  if (properties.slice(at + 1).some(ts.isSpreadAssignment)) {
    throw refuse('a spread object may hold that list');
  }

  const eol = text.includes('\r\n') ? '\r\n' : '\n';
  const property = properties[at];
  const value = property && ts.isPropertyAssignment(property) ? property.initializer : undefined;
  let edited: string;
  if (!property) {
    edited = append(text, metadata, properties, `${entry.list}: [${item}]`, eol);
  } else if (value && ts.isArrayLiteralExpression(value)) {
    edited = append(text, value, value.elements, item, eol);
  } else {
    const list = `${entry.list}: [...${value?.getText() ?? entry.list}, ${item}]`;
    edited = text.slice(0, property.getStart()) + list + text.slice(property.end);
  }

  const last = source.statements
    .filter(ts.isImportDeclaration)
    .findLast((i) => i.end < metadata.pos);
  const quote = last?.moduleSpecifier.getText()[0] ?? "'";
  const end = last?.getText().endsWith(';') === false ? '' : ';';
  const line = `import { ${entry.symbol} } from ${quote}${entry.from}${quote}${end}`;
  if (!last) return edited.replace(/^\uFEFF?/, (mark) => mark + line + eol);
  const after = ts.getTrailingCommentRanges(text, last.end)?.at(-1)?.end ?? last.end;
  return edited.slice(0, after) + eol + line + edited.slice(after);
}

function moduleMetadata(
  ts: Compiler,
  source: TypeScript.SourceFile,
): TypeScript.ObjectLiteralExpression | undefined {
  const argument = source.statements
    .filter(ts.isClassDeclaration)
    .flatMap((declaration) => ts.getDecorators(declaration) ?? [])
    .map((decorator) => decorator.expression)
    .filter(ts.isCallExpression)
    .find((call) => /(^|\.)Module$/.test(call.expression.getText()))?.arguments[0];
  return argument && ts.isObjectLiteralExpression(argument) ? argument : undefined;
}

/** Appends to an array or object literal, on a line of its own when the last item has one. */
function append(
  text: string,
  literal: TypeScript.Node,
  items: TypeScript.NodeArray<TypeScript.Node>,
  item: string,
  eol: string,
): string {
  const insert = (at: number, added: string): string => text.slice(0, at) + added + text.slice(at);
  const last = items.at(-1);
  if (!last) {
    return insert(items.pos, literal.getText() === '{}' ? `${eol}  ${item},${eol}` : item);
  }
  const indent = /\n([ \t]*)$/.exec(text.slice(last.pos, last.getStart()))?.[1];
  if (indent === undefined) return insert(last.end, `, ${item}`);

  // After any comments, so that each stays with the item that it describes.
  const end = text.slice(0, literal.end - 1).trimEnd().length;
  if (items.hasTrailingComma) return insert(end, `${eol}${indent}${item},`);
  const added = insert(end, `${eol}${indent}${item}`);
  return `${added.slice(0, last.end)},${added.slice(last.end)}`;
}
