import ts from 'typescript';

/** Turns the compiler's four spaces into tabs, which packs smaller. Templates keep their text. */
export function indentWithTabs(file, text) {
  const templates = [];
  const source = ts.createSourceFile(file, text, ts.ScriptTarget.Latest);
  (function visit(node) {
    if (ts.isTemplateLiteralToken(node)) templates.push([node.getStart(source), node.end]);
    ts.forEachChild(node, visit);
  })(source);
  return text.replace(/^(?: {4})+/gm, (spaces, at) =>
    templates.some(([start, end]) => start < at && at < end)
      ? spaces
      : '\t'.repeat(spaces.length / 4),
  );
}
