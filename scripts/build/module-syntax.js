import { readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import ts from 'typescript';

const parse = (file, text) => ts.createSourceFile(file, text, ts.ScriptTarget.Latest, true);

/** Maps each module specifier in `text`. Look-alikes in messages and comments stay as they are. */
export function replaceSpecifiers(file, text, replace) {
  const literals = [];
  (function visit(node) {
    if (ts.isStringLiteral(node) && isSpecifier(node)) literals.push(node);
    ts.forEachChild(node, visit);
  })(parse(file, text));
  return literals.reduceRight(
    (result, node) =>
      result.slice(0, node.getStart() + 1) + replace(node.text) + result.slice(node.end - 1),
    text,
  );
}

function isSpecifier({ parent }) {
  if (ts.isCallExpression(parent)) return /^(import|require)$/.test(parent.expression.getText());
  return (
    ts.isImportDeclaration(parent) ||
    ts.isExportDeclaration(parent) ||
    ts.isModuleDeclaration(parent) ||
    ts.isImportTypeNode(parent.parent)
  );
}

/**
 * Turns the named imports of some packages into reads of their namespace. Node refuses a name that
 * a package lacks before it runs any code, which would leave no chance to say which version has it.
 */
export function importLoosely(file, text, isChosen) {
  return parse(file, text).statements.reduceRight((result, statement, index) => {
    if (!ts.isImportDeclaration(statement)) return result;
    const { importClause: clause, moduleSpecifier: from } = statement;
    const named = clause?.namedBindings?.elements;
    if (!named || !isChosen(from.text)) return result;
    const fields = named.map(
      ({ propertyName, name }) => `${(propertyName ?? name).text}: ${name.text}`,
    );
    if (clause.name) fields.push(`default: ${clause.name.text}`);
    const loose = `import * as peer$${index} from ${from.getText()}; const { ${fields.join(', ')} } = peer$${index};`;
    return result.slice(0, statement.getStart()) + loose + result.slice(statement.end);
  }, text);
}

/** The names that a compiled ES module exports. */
export function exportedNames(file) {
  const names = parse(file, readFileSync(file, 'utf8')).statements.flatMap((statement) => {
    if (ts.isExportDeclaration(statement)) {
      const { exportClause: clause, moduleSpecifier: from } = statement;
      if (!clause) return exportedNames(join(dirname(file), from.text));
      return (clause.elements ?? [clause]).map(({ name }) => name.text);
    }
    if (!statement.modifiers?.some(({ kind }) => kind === ts.SyntaxKind.ExportKeyword)) return [];
    return (statement.declarationList?.declarations ?? [statement]).map(({ name }) => name.text);
  });
  return [...new Set(names)];
}
