<?xml version="1.0" ?>
<System openmmVersion="8.6.1" type="System" version="1">
	<PeriodicBoxVectors>
		<A x="2" y="0" z="0"/>
		<B x="0" y="2" z="0"/>
		<C x="0" y="0" z="2"/>
	</PeriodicBoxVectors>
	<Particles>
		<Particle mass="1"/>
	</Particles>
	<Constraints/>
	<Forces>
		<Force energy="(x^2 - 1)^2" forceGroup="0" name="CustomExternalForce" type="CustomExternalForce" version="1">
			<PerParticleParameters/>
			<GlobalParameters/>
			<Particles>
				<Particle index="0"/>
			</Particles>
		</Force>
	</Forces>
</System>
