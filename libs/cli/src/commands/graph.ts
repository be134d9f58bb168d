import { inspectApp } from '../app/app-map.js';
import type { Invocation } from '../app/open-app.js';

const SHAPES = {
  route: ['[/', '/]'],
  message: ['([', '])'],
  event: ['{{', '}}'],
  handler: ['[', ']'],
  channel: ['>', ']'],
  saga: ['[[', ']]'],
  timer: ['((', '))'],
} as const;

export async function graph(invocation: Invocation): Promise<void> {
  const { requests, events, routes, sagas } = await inspectApp(invocation);
  const chart = new Flowchart();
  const handlerNode = ({ handler, module }: { handler: string; module: string }): string =>
    chart.node('handler', handler, `${module} ${handler}`);

  for (const { type, description } of requests) {
    let last = handlerNode(description);
    chart.edge(chart.node(type ? 'message' : 'channel', description.name, type), last);
    for (const { channel, handler } of description.internalHandlers) {
      const between = chart.node('channel', channel, `internal ${channel}`);
      chart.edge(last, between);
      last = chart.node('handler', handler, `internal handler ${channel}`);
      chart.edge(between, last);
    }
  }
  for (const { type, description } of events) {
    const event = chart.node('event', description.name, type);
    for (const subscriber of description.subscribers) {
      if (subscriber.pipelines.some(({ source }) => source === 'saga')) continue;
      const { delivery, sendsCommand } = subscriber;
      const label = sendsCommand ? `${delivery}, sends its command` : delivery;
      chart.edge(event, handlerNode(subscriber), label);
    }
  }
  for (const { type, description, messages } of sagas) {
    const saga = chart.node('saga', description.name, type);
    for (const [index, { on, name, method }] of description.steps.entries()) {
      const from =
        on === 'timer'
          ? chart.node('timer', name, `timer ${saga} ${name}`)
          : chart.node(on === 'failure' ? 'message' : 'event', name, messages[index]);
      chart.edge(from, saga, `${on}: ${method}`);
    }
  }
  for (const { type, description } of routes) {
    const { method, path, action, module, message } = description;
    const route = chart.node('route', `${method} ${path}`, description);
    // What an action sends from its body cannot be known, so such a route ends at the action.
    chart.edge(
      route,
      type ? chart.node('message', message!, type) : handlerNode({ handler: action, module }),
    );
  }
  invocation.terminal.line(chart.toString());
}

class Flowchart {
  private readonly ids = new Map<unknown, string>();
  private readonly nodes: string[] = [];
  private readonly edges = new Set<string>();

  /** One node for each `identity`, so that classes of one name stay apart. */
  node(shape: keyof typeof SHAPES, label: string, identity: unknown = `${shape} ${label}`): string {
    let id = this.ids.get(identity);
    if (id === undefined) {
      this.ids.set(identity, (id = `n${this.ids.size + 1}`));
      this.nodes.push(`${id}${SHAPES[shape][0]}${quoted(label)}${SHAPES[shape][1]}`);
    }
    return id;
  }

  edge(from: string, to: string, label?: string): void {
    this.edges.add(label ? `${from} -.->|${quoted(label)}| ${to}` : `${from} --> ${to}`);
  }

  toString(): string {
    return ['flowchart LR', ...this.nodes, ...this.edges].join('\n  ');
  }
}

/** Mermaid reads HTML, Markdown and directives even inside quotes. */
function quoted(label: string): string {
  return `"${label.replace(/[^\p{L}\p{N} ._:/,@$-]/gu, (sign) => `#${sign.codePointAt(0)};`)}"`;
}
