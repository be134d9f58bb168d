// Global entities beside scoped ones, and the less usual ways to map a relation.
import { randomUUID } from 'node:crypto';
import { Collection, type Opt, Type } from '@mikro-orm/core';
import {
  Embeddable,
  Embedded,
  Entity,
  Index,
  ManyToMany,
  ManyToOne,
  OneToMany,
  PrimaryKey,
  Property,
  Unique,
} from '@mikro-orm/decorators/legacy';
import { TenantScoped } from 'nestjs-mediator/mikro-orm';
import { Owned, Workspace } from './entities.js';

@Entity()
@Index({ properties: 'name', where: { name: { $ne: '' } } })
export class Note extends Owned {
  @ManyToOne(() => User, { nullable: true }) author?: any;
  @ManyToOne(() => User, { nullable: true }) reviewer?: any;
  @ManyToMany(() => User, undefined, { inversedBy: 'watching' }) watchers = new Collection<any>(
    this,
  );
}

@Entity()
export class Folder extends Owned {}

@Embeddable()
export class Shortcut {
  @ManyToOne(() => Note, { nullable: true }) note?: Note;
}

@Entity({ tableName: 'person' })
export class User {
  @PrimaryKey({ type: 'text' }) id!: string;
  @Property({ type: 'text' }) name: Opt<string> = '';
  @OneToMany(() => Note, 'author', { orphanRemoval: true }) notes = new Collection<Note>(this);
  @OneToMany(() => Note, 'reviewer') reviews = new Collection<Note>(this);
  @ManyToMany(() => Note) starred = new Collection<Note>(this);
  @ManyToMany(() => Note, 'watchers') watching = new Collection<Note>(this);
  @ManyToMany({ entity: () => [Note, Folder], pivotTable: 'recent', discriminator: 'item' } as any)
  recent = new Collection<any>(this);
}

@Entity()
export class Pin {
  @PrimaryKey({ type: 'text' }) id: Opt<string> = randomUUID();
  @ManyToOne(() => Note, { nullable: true }) note?: Note;
  @ManyToOne(() => [Note, Folder], { nullable: true }) item?: any;
  @Embedded(() => Shortcut, { nullable: true }) shortcut?: Shortcut;
  @Embedded(() => Shortcut, { nullable: true, object: true }) json?: Shortcut;
  @Embedded(() => Shortcut, { nullable: true, array: true }) list?: Shortcut[];
}

@Entity({ discriminatorColumn: 'kind', abstract: true })
export abstract class Block extends Owned {}

@Entity({ discriminatorValue: 'text' })
export class TextBlock extends Block {}

@Entity({ discriminatorValue: 'quote' })
export class QuoteBlock extends Block {
  @ManyToOne(() => Note, { nullable: true }) note?: Note;
}

@Entity({ schema: 'billing' })
export class Invoice extends Owned {
  @ManyToOne(() => Folder) folder!: Folder;
  @ManyToMany(() => Note) notes = new Collection<Note>(this);
}

@Entity()
@TenantScoped({ property: 'workspace' })
@Unique({ properties: ['workspace', 'key'] })
export class Setting {
  @PrimaryKey({ type: 'integer' }) id!: number;
  @ManyToOne(() => Workspace) workspace!: Opt<Workspace>;
  @Property({ type: 'text' }) key!: string;
  @Property({ type: 'text' }) value!: string;
}

@Entity()
@TenantScoped()
@TenantScoped({ property: 'teamId', level: 'teamId' })
export class Board {
  @PrimaryKey({ type: 'integer' }) id!: number;
  @Property({ type: 'uuid' }) tenantId!: Opt<string>;
  @Property({ type: 'uuid' }) teamId!: Opt<string>;
  @Property({ type: 'text' }) name!: string;
}

class Code {
  constructor(readonly text: string) {}
}

class CodeType extends Type<Code, string> {
  override convertToDatabaseValue = (value: any) => (value instanceof Code ? value.text : value);
  override convertToJSValue = (value: any) => (value instanceof Code ? value : new Code(value));
  override getColumnType = () => 'text';
}

export const code = (text: string) => new Code(text);

/** A composite key, a custom type, a numeric tenant and a version. */
@Entity()
@TenantScoped()
export class Seat {
  @PrimaryKey({ type: 'text' }) hall!: string;
  @PrimaryKey({ type: 'integer' }) number!: number;
  @Property({ type: 'bigint' }) tenantId!: Opt<bigint>;
  @Property({ type: CodeType, unique: true }) code!: Code;
  @Property({ type: 'integer', version: true }) version!: Opt<number>;
}

@Entity()
export class Guest {
  @PrimaryKey({ type: 'text' }) id!: string;
  @ManyToOne(() => Seat, { nullable: true }) seat?: Seat;
  @ManyToMany(() => Seat) liked = new Collection<Seat>(this);
  @ManyToMany(() => Folder, undefined, { filters: false }) anywhere = new Collection<Folder>(this);
}

export const entities = [
  ...[User, Note, Folder, Shortcut, Pin, Block, TextBlock, QuoteBlock],
  ...[Invoice, Workspace, Setting, Board, Seat, Guest],
];
