<?xml version="1.0" ?>
<Integrator constraintTolerance="1e-06" integrationForceGroups="-1" kineticEnergyExpression="gke_scale*t3; t3 = t2^2/((1 + sqrt(1 + 0.25*t2^2))); t2 = v/(t1); t1 = sqrt(t0); t0 = gke_scale/(m)" randomSeed="184123697" stepSize=".1" type="CustomIntegrator" version="3">
	<GlobalVariables>
		<Variable name="gke_format" value="1"/>
		<Variable name="gke_program" value="161276858107065"/>
		<Variable name="gke_kT" value="1"/>
		<Variable name="gke_friction" value="1"/>
		<Variable name="gke_driver" value="0"/>
		<Variable name="gke_on_host" value="0"/>
		<Variable name="gke_stale" value="1"/>
		<Variable name="gke_energy0" value="0"/>
		<Variable name="gke_accepted" value="0"/>
		<Variable name="gke_failures" value="3"/>
		<Variable name="gke_level" value=".5"/>
		<Variable name="gke_half" value="0"/>
		<Variable name="gke_steps" value="0"/>
		<Variable name="gke_h_tests" value="0"/>
		<Variable name="gke_h_rejected" value="0"/>
		<Variable name="gke_h_rejection" value="0"/>
		<Variable name="gke_h_nonfinite" value="0"/>
		<Variable name="gke_p_tests" value="0"/>
		<Variable name="gke_p_rejected" value="0"/>
		<Variable name="gke_p_rejection" value="0"/>
		<Variable name="gke_observed" value="0"/>
		<Variable name="gke_frozen" value="0"/>
		<Variable name="gke_lanes" value="0"/>
		<Variable name="gke_tested" value="0"/>
		<Variable name="gke_monitor" value="0"/>
		<Variable name="gke_error" value="0"/>
		<Variable name="gke_stage" value="0"/>
		<Variable name="gke_paused" value="0"/>
		<Variable name="gke_span" value="0"/>
		<Variable name="gke_decay" value="0"/>
		<Variable name="gke_spread" value="0"/>
		<Variable name="gke_noise_step" value="0"/>
		<Variable name="gke_pieces" value="0"/>
		<Variable name="gke_total" value="0"/>
		<Variable name="gke_g0" value="0"/>
		<Variable name="gke_g1" value="0"/>
	</GlobalVariables>
	<PerDofVariables>
		<gke_scale>
			<Value x="1" y="1" z="1"/>
		</gke_scale>
		<gke_code>
			<Value x="1" y="1" z="1"/>
		</gke_code>
		<gke_x0>
			<Value x="0" y="0" z="0"/>
		</gke_x0>
		<gke_v0>
			<Value x="0" y="0" z="0"/>
		</gke_v0>
		<gke_f0>
			<Value x="0" y="0" z="0"/>
		</gke_f0>
		<gke_w0>
			<Value x="0" y="0" z="0"/>
		</gke_w0>
		<gke_w1>
			<Value x="0" y="0" z="0"/>
		</gke_w1>
		<gke_w2>
			<Value x="0" y="0" z="0"/>
		</gke_w2>
	</PerDofVariables>
	<Computations>
		<Computation computationExpression="gke_driver &lt;= 0" computationType="6" computationVariable=""/>
		<Computation computationExpression="gke_program != 161276858107065" computationType="6" computationVariable=""/>
		<Computation computationExpression="0" computationType="1" computationVariable="[openmm-gke] the loaded state is from another kinetic energy or System; load only its positions and velocities"/>
		<Computation computationExpression="sqrt(t0); t0 = -m" computationType="1" computationVariable="v"/>
		<Computation computationExpression="sqrt(t0); t0 = -gke_kT" computationType="0" computationVariable="gke_kT"/>
		<Computation computationExpression="" computationType="8" computationVariable=""/>
		<Computation computationExpression="gke_steps &lt;= 0" computationType="6" computationVariable=""/>
		<Computation computationExpression="m" computationType="2" computationVariable="gke_total"/>
		<Computation computationExpression="v" computationType="1" computationVariable="gke_v0"/>
		<Computation computationExpression="gaussian" computationType="1" computationVariable="gke_w0"/>
		<Computation computationExpression="gke_w0" computationType="1" computationVariable="v"/>
		<Computation computationExpression="" computationType="4" computationVariable=""/>
		<Computation computationExpression="(v - gke_w0)^2" computationType="2" computationVariable="gke_g0"/>
		<Computation computationExpression="gke_v0" computationType="1" computationVariable="v"/>
		<Computation computationExpression="gke_g0 + abs(t0); t0 = -1 + 0.3333333333333333*gke_total" computationType="0" computationVariable="gke_total"/>
		<Computation computationExpression="gke_total &gt; 0.0001" computationType="6" computationVariable=""/>
		<Computation computationExpression="0" computationType="1" computationVariable="[openmm-gke] system= is not the Context&apos;s System; create the integrator from the finished System"/>
		<Computation computationExpression="sqrt(t0); t0 = -m" computationType="1" computationVariable="v"/>
		<Computation computationExpression="sqrt(t0); t0 = -gke_kT" computationType="0" computationVariable="gke_kT"/>
		<Computation computationExpression="" computationType="8" computationVariable=""/>
		<Computation computationExpression="" computationType="8" computationVariable=""/>
		<Computation computationExpression="x" computationType="1" computationVariable="x"/>
		<Computation computationExpression="" computationType="8" computationVariable=""/>
		<Computation computationExpression="gke_steps &lt;= 0" computationType="6" computationVariable=""/>
		<Computation computationExpression="1" computationType="2" computationVariable="gke_lanes"/>
		<Computation computationExpression="1" computationType="2" computationVariable="gke_tested"/>
		<Computation computationExpression="floor(0.5 + gke_tested)" computationType="0" computationVariable="gke_tested"/>
		<Computation computationExpression="" computationType="8" computationVariable=""/>
		<Computation computationExpression="gke_driver + 3*gke_half &lt; 3" computationType="6" computationVariable=""/>
		<Computation computationExpression="v" computationType="1" computationVariable="gke_v0"/>
		<Computation computationExpression="x" computationType="1" computationVariable="gke_x0"/>
		<Computation computationExpression="" computationType="5" computationVariable=""/>
		<Computation computationExpression="gke_v0" computationType="1" computationVariable="v"/>
		<Computation computationExpression="abs(t0); t0 = x - gke_x0" computationType="2" computationVariable="gke_total"/>
		<Computation computationExpression="select(gke_total, 1, gke_stale)" computationType="0" computationVariable="gke_stale"/>
		<Computation computationExpression="" computationType="8" computationVariable=""/>
		<Computation computationExpression="exp(-t0); t0 = 0.5*dt*gke_friction" computationType="0" computationVariable="gke_decay"/>
		<Computation computationExpression="sqrt(1 - gke_decay^2)" computationType="0" computationVariable="gke_spread"/>
		<Computation computationExpression="sqrt(t1); t1 = 2*t0; t0 = 0.5*dt*gke_friction" computationType="0" computationVariable="gke_noise_step"/>
		<Computation computationExpression="(1 - gke_half)*delta(gke_steps - floor(0.5 + gke_steps))" computationType="0" computationVariable="gke_monitor"/>
		<Computation computationExpression="gke_monitor &gt; 0" computationType="6" computationVariable=""/>
		<Computation computationExpression="gke_kT" computationType="1" computationVariable="gke_scale"/>
		<Computation computationExpression="1 + gke_observed" computationType="0" computationVariable="gke_observed"/>
		<Computation computationExpression="" computationType="8" computationVariable=""/>
		<Computation computationExpression="gke_on_host &gt; gke_monitor" computationType="6" computationVariable=""/>
		<Computation computationExpression="t11; t11 = select(t10, t1*t7, v); t10 = step(-uniform + exp(-t9)); t9 = 0.5*t5^2 - t6 - 0.5*gaussian^2 + t8; t8 = t7^2/((1 + sqrt(1 + 0.25*t7^2))); t7 = 0.5*gke_noise_step*t5 + t3; t6 = t2^2/((1 + sqrt(1 + 0.25*t2^2))); t5 = gaussian - gke_noise_step*t4; t4 = t3/(sqrt(1 + 0.25*t3^2)); t3 = 0.5*gaussian*gke_noise_step + t2; t2 = v/(t1); t1 = sqrt(t0); t0 = gke_kT/(m)" computationType="1" computationVariable="gke_v0"/>
		<Computation computationExpression="" computationType="8" computationVariable=""/>
		<Computation computationExpression="gke_on_host &lt;= gke_monitor" computationType="6" computationVariable=""/>
		<Computation computationExpression="gaussian" computationType="1" computationVariable="gke_w0"/>
		<Computation computationExpression="0.5*erfc(0.7071067811865476*gaussian)" computationType="1" computationVariable="gke_w1"/>
		<Computation computationExpression="gke_monitor &gt; 0" computationType="6" computationVariable=""/>
		<Computation computationExpression="t10; t10 = select(step(1e+30 - abs(t9)), 1 - min(1, exp(-t9)), 1); t9 = 0.5*t5^2 - t6 - 0.5*gke_w0^2 + t8; t8 = t7^2/((1 + sqrt(1 + 0.25*t7^2))); t7 = 0.5*gke_noise_step*t5 + t3; t6 = t2^2/((1 + sqrt(1 + 0.25*t2^2))); t5 = gke_w0 - gke_noise_step*t4; t4 = t3/(sqrt(1 + 0.25*t3^2)); t3 = 0.5*gke_noise_step*gke_w0 + t2; t2 = v/(t1); t1 = sqrt(t0); t0 = gke_kT/(m)" computationType="2" computationVariable="gke_total"/>
		<Computation computationExpression="gke_p_rejection + gke_total" computationType="0" computationVariable="gke_p_rejection"/>
		<Computation computationExpression="t11; t11 = 1 - t10; t10 = step(-gke_w1 + exp(-t9)); t9 = 0.5*t5^2 - t6 - 0.5*gke_w0^2 + t8; t8 = t7^2/((1 + sqrt(1 + 0.25*t7^2))); t7 = 0.5*gke_noise_step*t5 + t3; t6 = t2^2/((1 + sqrt(1 + 0.25*t2^2))); t5 = gke_w0 - gke_noise_step*t4; t4 = t3/(sqrt(1 + 0.25*t3^2)); t3 = 0.5*gke_noise_step*gke_w0 + t2; t2 = v/(t1); t1 = sqrt(t0); t0 = gke_kT/(m)" computationType="2" computationVariable="gke_total"/>
		<Computation computationExpression="gke_p_rejected + gke_total" computationType="0" computationVariable="gke_p_rejected"/>
		<Computation computationExpression="" computationType="8" computationVariable=""/>
		<Computation computationExpression="t11; t11 = select(t10, t1*t7, v); t10 = step(-gke_w1 + exp(-t9)); t9 = 0.5*t5^2 - t6 - 0.5*gke_w0^2 + t8; t8 = t7^2/((1 + sqrt(1 + 0.25*t7^2))); t7 = 0.5*gke_noise_step*t5 + t3; t6 = t2^2/((1 + sqrt(1 + 0.25*t2^2))); t5 = gke_w0 - gke_noise_step*t4; t4 = t3/(sqrt(1 + 0.25*t3^2)); t3 = 0.5*gke_noise_step*gke_w0 + t2; t2 = v/(t1); t1 = sqrt(t0); t0 = gke_kT/(m)" computationType="1" computationVariable="gke_v0"/>
		<Computation computationExpression="" computationType="8" computationVariable=""/>
		<Computation computationExpression="gke_p_tests + gke_monitor*gke_tested" computationType="0" computationVariable="gke_p_tests"/>
		<Computation computationExpression="0" computationType="0" computationVariable="gke_monitor"/>
		<Computation computationExpression="gke_accepted + gke_stale &gt; 0" computationType="6" computationVariable=""/>
		<Computation computationExpression="f" computationType="1" computationVariable="gke_f0"/>
		<Computation computationExpression="gke_stale &gt; 0" computationType="6" computationVariable=""/>
		<Computation computationExpression="energy" computationType="0" computationVariable="gke_energy0"/>
		<Computation computationExpression="" computationType="8" computationVariable=""/>
		<Computation computationExpression="gke_stale &lt;= 0" computationType="6" computationVariable=""/>
		<Computation computationExpression="gke_energy0" computationType="0" computationVariable="gke_energy0"/>
		<Computation computationExpression="" computationType="8" computationVariable=""/>
		<Computation computationExpression="" computationType="8" computationVariable=""/>
		<Computation computationExpression="gke_accepted + gke_stale &lt;= 0" computationType="6" computationVariable=""/>
		<Computation computationExpression="gke_f0" computationType="1" computationVariable="gke_f0"/>
		<Computation computationExpression="gke_energy0" computationType="0" computationVariable="gke_energy0"/>
		<Computation computationExpression="gke_energy0" computationType="0" computationVariable="gke_energy0"/>
		<Computation computationExpression="gke_energy0" computationType="0" computationVariable="gke_energy0"/>
		<Computation computationExpression="" computationType="8" computationVariable=""/>
		<Computation computationExpression="step(1 - gke_driver)" computationType="0" computationVariable="gke_stale"/>
		<Computation computationExpression="x" computationType="1" computationVariable="gke_x0"/>
		<Computation computationExpression="0" computationType="0" computationVariable="gke_error"/>
		<Computation computationExpression="x + select(step(100 - abs(t6)), t6, 0); t6 = dt*t5; t5 = t1*t4; t4 = t3/(sqrt(1 + 0.25*t3^2)); t3 = t2/(t1); t2 = gke_v0 + 0.5*dt*gke_f0/(m); t1 = sqrt(t0); t0 = gke_kT/(m)" computationType="1" computationVariable="x"/>
		<Computation computationExpression="0" computationType="0" computationVariable="gke_stage"/>
		<Computation computationExpression="-t3 + t6; t6 = t5^2/((1 + sqrt(1 + 0.25*t5^2))); t5 = t4/(t1); t4 = gke_v0 + 0.5*dt*(f + gke_f0)/(m); t3 = t2^2/((1 + sqrt(1 + 0.25*t2^2))); t2 = gke_v0/(t1); t1 = sqrt(t0); t0 = gke_kT/(m)" computationType="2" computationVariable="gke_total"/>
		<Computation computationExpression="gke_error + gke_total" computationType="0" computationVariable="gke_error"/>
		<Computation computationExpression="gke_error + (energy - gke_energy0)/(gke_kT)" computationType="0" computationVariable="gke_error"/>
		<Computation computationExpression="t0*step(1e+30 - abs(gke_error)); t0 = step(-uniform + exp(-gke_error))" computationType="0" computationVariable="gke_accepted"/>
		<Computation computationExpression="select(gke_accepted, energy, gke_energy0)" computationType="0" computationVariable="gke_energy0"/>
		<Computation computationExpression="select(gke_accepted, 0, 1 + gke_failures)" computationType="0" computationVariable="gke_failures"/>
		<Computation computationExpression="1 + gke_h_tests" computationType="0" computationVariable="gke_h_tests"/>
		<Computation computationExpression="1 + gke_h_rejected - gke_accepted" computationType="0" computationVariable="gke_h_rejected"/>
		<Computation computationExpression="gke_h_rejection + select(step(1e+30 - abs(gke_error)), 1 - min(1, exp(-gke_error)), 1)" computationType="0" computationVariable="gke_h_rejection"/>
		<Computation computationExpression="1 + gke_h_nonfinite - step(1e+30 - abs(gke_error))" computationType="0" computationVariable="gke_h_nonfinite"/>
		<Computation computationExpression="gke_on_host &gt; gke_monitor" computationType="6" computationVariable=""/>
		<Computation computationExpression="t13; t13 = select(t12, t1*t9, t3); t12 = step(-uniform + exp(-t11)); t11 = 0.5*t7^2 - t8 - 0.5*gaussian^2 + t10; t10 = t9^2/((1 + sqrt(1 + 0.25*t9^2))); t9 = 0.5*gke_noise_step*t7 + t5; t8 = t4^2/((1 + sqrt(1 + 0.25*t4^2))); t7 = gaussian - gke_noise_step*t6; t6 = t5/(sqrt(1 + 0.25*t5^2)); t5 = 0.5*gaussian*gke_noise_step + t4; t4 = t3/(t1); t3 = select(gke_accepted, t2, -gke_v0); t2 = gke_v0 + 0.5*dt*(f + gke_f0)/(m); t1 = sqrt(t0); t0 = gke_kT/(m)" computationType="1" computationVariable="v"/>
		<Computation computationExpression="" computationType="8" computationVariable=""/>
		<Computation computationExpression="gke_on_host &lt;= gke_monitor" computationType="6" computationVariable=""/>
		<Computation computationExpression="gaussian" computationType="1" computationVariable="gke_w0"/>
		<Computation computationExpression="0.5*erfc(0.7071067811865476*gaussian)" computationType="1" computationVariable="gke_w1"/>
		<Computation computationExpression="gke_monitor &gt; 0" computationType="6" computationVariable=""/>
		<Computation computationExpression="t12; t12 = select(step(1e+30 - abs(t11)), 1 - min(1, exp(-t11)), 1); t11 = 0.5*t7^2 - t8 - 0.5*gke_w0^2 + t10; t10 = t9^2/((1 + sqrt(1 + 0.25*t9^2))); t9 = 0.5*gke_noise_step*t7 + t5; t8 = t4^2/((1 + sqrt(1 + 0.25*t4^2))); t7 = gke_w0 - gke_noise_step*t6; t6 = t5/(sqrt(1 + 0.25*t5^2)); t5 = 0.5*gke_noise_step*gke_w0 + t4; t4 = t3/(t1); t3 = select(gke_accepted, t2, -gke_v0); t2 = gke_v0 + 0.5*dt*(f + gke_f0)/(m); t1 = sqrt(t0); t0 = gke_kT/(m)" computationType="2" computationVariable="gke_total"/>
		<Computation computationExpression="gke_p_rejection + gke_total" computationType="0" computationVariable="gke_p_rejection"/>
		<Computation computationExpression="t13; t13 = 1 - t12; t12 = step(-gke_w1 + exp(-t11)); t11 = 0.5*t7^2 - t8 - 0.5*gke_w0^2 + t10; t10 = t9^2/((1 + sqrt(1 + 0.25*t9^2))); t9 = 0.5*gke_noise_step*t7 + t5; t8 = t4^2/((1 + sqrt(1 + 0.25*t4^2))); t7 = gke_w0 - gke_noise_step*t6; t6 = t5/(sqrt(1 + 0.25*t5^2)); t5 = 0.5*gke_noise_step*gke_w0 + t4; t4 = t3/(t1); t3 = select(gke_accepted, t2, -gke_v0); t2 = gke_v0 + 0.5*dt*(f + gke_f0)/(m); t1 = sqrt(t0); t0 = gke_kT/(m)" computationType="2" computationVariable="gke_total"/>
		<Computation computationExpression="gke_p_rejected + gke_total" computationType="0" computationVariable="gke_p_rejected"/>
		<Computation computationExpression="" computationType="8" computationVariable=""/>
		<Computation computationExpression="t13; t13 = select(t12, t9*t1, t3); t12 = step(-gke_w1 + exp(-t11)); t11 = 0.5*t7^2 - t8 - 0.5*gke_w0^2 + t10; t10 = t9^2/((1 + sqrt(1 + 0.25*t9^2))); t9 = 0.5*gke_noise_step*t7 + t5; t8 = t4^2/((1 + sqrt(1 + 0.25*t4^2))); t7 = gke_w0 - gke_noise_step*t6; t6 = t5/(sqrt(1 + 0.25*t5^2)); t5 = 0.5*gke_noise_step*gke_w0 + t4; t4 = t3/(t1); t3 = select(gke_accepted, t2, -gke_v0); t2 = gke_v0 + 0.5*dt*(f + gke_f0)/(m); t1 = sqrt(t0); t0 = gke_kT/(m)" computationType="1" computationVariable="v"/>
		<Computation computationExpression="" computationType="8" computationVariable=""/>
		<Computation computationExpression="gke_p_tests + gke_monitor*gke_tested" computationType="0" computationVariable="gke_p_tests"/>
		<Computation computationExpression="0" computationType="0" computationVariable="gke_monitor"/>
		<Computation computationExpression="gke_accepted &lt;= 0" computationType="6" computationVariable=""/>
		<Computation computationExpression="gke_x0" computationType="1" computationVariable="x"/>
		<Computation computationExpression="" computationType="8" computationVariable=""/>
		<Computation computationExpression="1 + gke_steps - gke_half" computationType="0" computationVariable="gke_steps"/>
	</Computations>
	<Functions>
		<Function name="gke_description" type="Discrete1DFunction" version="1">
			<Values>
				<Value v="120"/>
				<Value v="156"/>
				<Value v="117"/>
				<Value v="142"/>
				<Value v="75"/>
				<Value v="10"/>
				<Value v="194"/>
				<Value v="64"/>
				<Value v="16"/>
				<Value v="68"/>
				<Value v="175"/>
				<Value v="50"/>
				<Value v="204"/>
				<Value v="90"/>
				<Value v="196"/>
				<Value v="124"/>
				<Value v="12"/>
				<Value v="234"/>
				<Value v="1"/>
				<Value v="130"/>
				<Value v="107"/>
				<Value v="47"/>
				<Value v="16"/>
				<Value v="38"/>
				<Value v="147"/>
				<Value v="142"/>
				<Value v="52"/>
				<Value v="102"/>
				<Value v="62"/>
				<Value v="76"/>
				<Value v="247"/>
				<Value v="8"/>
				<Value v="65"/>
				<Value v="114"/>
				<Value v="119"/>
				<Value v="59"/>
				<Value v="65"/>
				<Value v="193"/>
				<Value v="141"/>
				<Value v="187"/>
				<Value v="234"/>
				<Value v="170"/>
				<Value v="71"/>
				<Value v="85"/>
				<Value v="191"/>
				<Value v="244"/>
				<Value v="24"/>
				<Value v="146"/>
				<Value v="51"/>
				<Value v="172"/>
				<Value v="47"/>
				<Value v="170"/>
				<Value v="216"/>
				<Value v="41"/>
				<Value v="205"/>
				<Value v="64"/>
				<Value v="12"/>
				<Value v="131"/>
				<Value v="28"/>
				<Value v="156"/>
				<Value v="50"/>
				<Value v="200"/>
				<Value v="253"/>
				<Value v="64"/>
				<Value v="15"/>
				<Value v="140"/>
				<Value v="182"/>
				<Value v="3"/>
				<Value v="15"/>
				<Value v="233"/>
				<Value v="62"/>
				<Value v="139"/>
				<Value v="255"/>
				<Value v="210"/>
				<Value v="60"/>
				<Value v="71"/>
				<Value v="16"/>
				<Value v="161"/>
				<Value v="111"/>
				<Value v="48"/>
				<Value v="25"/>
				<Value v="198"/>
				<Value v="39"/>
				<Value v="146"/>
				<Value v="228"/>
				<Value v="90"/>
				<Value v="80"/>
				<Value v="43"/>
				<Value v="102"/>
				<Value v="185"/>
				<Value v="63"/>
				<Value v="44"/>
				<Value v="34"/>
				<Value v="41"/>
				<Value v="78"/>
				<Value v="200"/>
				<Value v="140"/>
				<Value v="254"/>
				<Value v="190"/>
				<Value v="114"/>
				<Value v="237"/>
				<Value v="181"/>
				<Value v="93"/>
				<Value v="99"/>
				<Value v="23"/>
				<Value v="28"/>
				<Value v="120"/>
				<Value v="206"/>
				<Value v="174"/>
				<Value v="203"/>
				<Value v="113"/>
				<Value v="48"/>
				<Value v="188"/>
				<Value v="53"/>
				<Value v="152"/>
				<Value v="204"/>
				<Value v="97"/>
				<Value v="141"/>
				<Value v="40"/>
				<Value v="247"/>
				<Value v="178"/>
				<Value v="26"/>
				<Value v="233"/>
				<Value v="243"/>
				<Value v="131"/>
				<Value v="239"/>
				<Value v="162"/>
				<Value v="73"/>
				<Value v="82"/>
				<Value v="58"/>
				<Value v="193"/>
				<Value v="215"/>
				<Value v="161"/>
				<Value v="89"/>
				<Value v="114"/>
				<Value v="183"/>
				<Value v="173"/>
				<Value v="251"/>
				<Value v="236"/>
				<Value v="122"/>
				<Value v="72"/>
				<Value v="42"/>
				<Value v="140"/>
				<Value v="234"/>
				<Value v="23"/>
				<Value v="210"/>
				<Value v="141"/>
				<Value v="173"/>
				<Value v="108"/>
				<Value v="117"/>
				<Value v="110"/>
				<Value v="96"/>
				<Value v="104"/>
				<Value v="250"/>
				<Value v="163"/>
				<Value v="173"/>
				<Value v="154"/>
				<Value v="97"/>
				<Value v="123"/>
				<Value v="40"/>
				<Value v="120"/>
				<Value v="226"/>
				<Value v="100"/>
				<Value v="208"/>
				<Value v="243"/>
				<Value v="134"/>
				<Value v="64"/>
				<Value v="213"/>
				<Value v="31"/>
				<Value v="108"/>
				<Value v="93"/>
				<Value v="151"/>
				<Value v="231"/>
				<Value v="211"/>
				<Value v="104"/>
				<Value v="11"/>
				<Value v="91"/>
				<Value v="212"/>
				<Value v="43"/>
				<Value v="242"/>
				<Value v="196"/>
				<Value v="196"/>
				<Value v="217"/>
				<Value v="76"/>
				<Value v="138"/>
				<Value v="144"/>
				<Value v="225"/>
				<Value v="47"/>
				<Value v="228"/>
				<Value v="12"/>
				<Value v="209"/>
				<Value v="159"/>
				<Value v="149"/>
				<Value v="101"/>
				<Value v="121"/>
				<Value v="3"/>
				<Value v="109"/>
				<Value v="216"/>
				<Value v="98"/>
				<Value v="213"/>
			</Values>
		</Function>
	</Functions>
</Integrator>
