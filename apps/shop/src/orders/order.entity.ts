import { Column, Entity, PrimaryColumn } from 'typeorm';

@Entity('orders')
export class Order {
  @PrimaryColumn('uuid') id!: string;
  @Column('text') sku!: string;
  @Column('integer') quantity!: number;
  @Column('boolean') shipped!: boolean;
  @Column('timestamptz', { name: 'placed_at' }) placedAt!: Date;
}
